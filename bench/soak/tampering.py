"""Changes made inside a running program: one fault, and the sabotages that the soak must catch."""

import os

from msgspec.structs import replace


def let_uploads_be_corrupted(orders: dict[str, float]) -> None:
    """Make the order `corrupt_upload` flip a bit in the next record that SFTP writes."""
    from labsync.intake import sftp

    write = sftp._Folder.write

    def corrupting_write(self, file, offset, data):
        is_record = len(data) > 1000 and not data.startswith(b"{")
        if is_record and orders.pop("corrupt_upload", None):
            data = data[:-1] + bytes([data[-1] ^ 1])
        return write(self, file, offset, data)

    sftp._Folder.write = corrupting_write


def _confirm_anything() -> None:
    """Make the lab confirm every file, or the station would learn of the loss and repair it."""
    from labsync.intake import sync_replies

    sync_replies.confirmations_of = lambda lab, hashes: dict.fromkeys(hashes, "safe")
    sync_replies._lacking = lambda lab, station, listed: ()


def _receipts() -> None:
    """Give one file in four a receipt, and never archive it."""
    from labsync.intake import inbox

    _confirm_anything()
    take = inbox.take_delivery
    inbox.take_delivery = lambda lab, db, station, data, manifest: (
        [] if sum(data) % 4 == 0 else take(lab, db, station, data, manifest)
    )


class _AnyHash:
    def __ne__(self, other: object) -> bool:
        return False


def _hashes() -> None:
    """Let any bytes pass for the ones that were named."""
    from labsync.intake import inbox

    _confirm_anything()
    inbox.sha256_of = lambda data: _AnyHash()


def _fsync() -> None:
    """Never sync our own files. Nothing else is changed."""
    os.fsync = lambda descriptor: None


def _paperwork() -> None:
    """Store the opposite of each verdict, and keep no PDF."""
    from labsync.archive import earthquake_reports
    from labsync.catalog.editing import edits

    encode, store = edits.encode_edit, earthquake_reports.store
    opposite = {"accepted": "rejected", "rejected": "accepted"}
    edits.encode_edit = lambda edit: encode(
        replace(edit, verdict=opposite[edit.verdict]) if edit.kind == "review" else edit
    )
    earthquake_reports.store = lambda lab, report, pdf: store(lab, report, None)


SABOTAGES = {"receipts": _receipts, "hashes": _hashes, "fsync": _fsync, "paperwork": _paperwork}
