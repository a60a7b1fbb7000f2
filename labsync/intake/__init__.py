"""How files get in: the SFTP server, the inbox, files on disk, and the archive."""
