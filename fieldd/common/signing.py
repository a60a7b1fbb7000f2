"""Signing a JSON document with an SSH key, in a way that older readers pass over.

The document gains a last member, "seal". The signature covers the name of the document's kind, so
that one kind cannot pass for another, and every byte of the document as it was without the seal.
"""

from pathlib import Path
from typing import Any

import msgspec
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, padding
from msgspec import Struct

from fieldd.common.keys import ensure_key, fingerprint

_SEAL = b',"seal":'


class BadSignature(Exception):
    """The document was changed after it was signed."""


class _Seal(Struct, frozen=True):
    key: str  # as in authorized_keys
    signature: bytes


def sign(document: Struct, key_path: Path) -> bytes:
    private: Any = serialization.load_ssh_private_key(key_path.read_bytes(), None)
    body, public = msgspec.json.encode(document), ensure_key(key_path)
    signature = private.sign(_message(type(document), body), *_scheme(public))
    return body[:-1] + _SEAL + msgspec.json.encode(_Seal(public, signature)) + b"}"


def signer_of(data: bytes, kind: type[Struct]) -> str | None:
    """Return the signing key's fingerprint, or None if it is unsigned. Raises BadSignature."""
    head, found, tail = data.rstrip().rpartition(_SEAL)
    if not found:
        return None
    try:
        seal = msgspec.json.decode(tail[:-1], type=_Seal)
        public: Any = serialization.load_ssh_public_key(seal.key.encode())
        public.verify(seal.signature, _message(kind, head + b"}"), *_scheme(seal.key))
    except (InvalidSignature, UnsupportedAlgorithm, msgspec.DecodeError, ValueError, TypeError):
        raise BadSignature from None
    # Of the key that did the checking, however the seal spelt it.
    line = public.public_bytes(serialization.Encoding.OpenSSH, serialization.PublicFormat.OpenSSH)
    return fingerprint(line.decode())


def _message(kind: type[Struct], body: bytes) -> bytes:
    """Return the bytes that are signed. `signed_as` keeps a renamed class's released name."""
    return f"fieldd-labsync {getattr(kind, 'signed_as', kind.__name__)}\n".encode() + body


def _scheme(public_key: str) -> tuple[object, ...]:
    """Return a key's signing parameters. Our Ed25519 keys take none; a lab may use another kind."""
    if public_key.startswith("ssh-rsa"):
        return padding.PKCS1v15(), hashes.SHA256()
    return (ec.ECDSA(hashes.SHA256()),) if public_key.startswith("ecdsa-") else ()
