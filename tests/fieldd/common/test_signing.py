import base64
import json
import subprocess

import pytest

from fieldd import documents
from fieldd.common.keys import ensure_key
from fieldd.common.signing import BadSignature, sign, signer_of
from fieldd.documents import Receipt, SyncReply
from tests.support import program

RECEIPT = Receipt(version=1, sha256="a" * 64, status="stored", reason=',"seal": ñ')


@pytest.mark.parametrize("kind", ["ed25519", "ecdsa", "rsa"])
def test_the_signer_is_named_as_ssh_keygen_names_it(tmp_path, kind):
    keygen, key = program("ssh-keygen"), tmp_path / "key"
    size = ["-b", "2048"] * (kind == "rsa")
    subprocess.run([keygen, "-q", "-t", kind, *size, "-N", "", "-f", key], check=True)
    named = subprocess.check_output([keygen, "-lf", key], text=True).split()[1]
    assert signer_of(signed := sign(RECEIPT, key), Receipt) == named
    assert documents.decode(signed, Receipt) == RECEIPT


@pytest.mark.parametrize(
    ("document", "prefix"),
    [
        (RECEIPT, b"fieldd-labsync Receipt\n"),
        (SyncReply(version=1, question="b" * 64), b"fieldd-labsync Answer\n"),
    ],
    ids=["receipt", "sync reply"],
)
def test_openssl_accepts_the_signature_over_the_bytes_that_released_stations_verify(
    tmp_path, document, prefix
):
    ensure_key(key := tmp_path / "key")
    seal = json.loads(sign(document, key))["seal"]
    raw = base64.b64decode(seal["key"].split()[1])[-32:]
    (tmp_path / "public").write_bytes(bytes.fromhex("302a300506032b6570032100") + raw)
    (tmp_path / "signature").write_bytes(base64.b64decode(seal["signature"]))
    (tmp_path / "body").write_bytes(prefix + documents.encode(document))
    words = "pkeyutl -verify -pubin -keyform DER -inkey public -rawin -in body -sigfile signature"
    subprocess.run([program("openssl"), *words.split()], cwd=tmp_path, check=True)


def test_any_change_breaks_the_signature_and_so_does_another_kind(tmp_path):
    ensure_key(key := tmp_path / "key")
    signed = sign(RECEIPT, key)
    assert signer_of(documents.encode(RECEIPT), Receipt) is None
    for changed, kind in (
        (signed.replace(b"aaa", b"aab", 1), Receipt),
        (signed[:-1] + b',"status":"resend"}', Receipt),
        (signed[:-20], Receipt),
        (signed.replace(b"ssh-ed25519", b"ssh-rsa"), Receipt),
        (signed, SyncReply),
    ):
        with pytest.raises(BadSignature):
            signer_of(changed, kind)
