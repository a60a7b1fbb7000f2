"""How facts get in: the SFTP server, the inbox, files on disk, tables and operators' edits."""

import warnings

# asyncssh names old key types as it loads, which is nothing that a user can act on.
warnings.filterwarnings("ignore", module=r"asyncssh\.")
