"""Reads PEM files, and says what is wrong with one, which gRPC and OpenSSL hardly do."""

import re
import warnings
from datetime import UTC, datetime
from pathlib import Path
from urllib.parse import unquote

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec, rsa

from cellnap.model import UserError

NODE_URI = "urn:cellnap:node:"
XAPP_URI = "urn:cellnap:xapp:"
MAX_FILE_BYTES = 1024 * 1024

_CERTIFICATE = re.compile(rb"-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----")


def read_authorities(path: Path) -> bytes:
    """A bundle may hold some that are out of date or odd, so long as one can be used."""
    blocks = _blocks(path)
    faults = [_fault(block) for block in blocks]
    if all(faults):
        raise UserError(f"The certificate in {path} {faults[0]}")
    return b"".join(block for block, fault in zip(blocks, faults, strict=True) if not fault)


def read_pair(cert: Path, key: Path) -> tuple[bytes, bytes]:
    """The private key and the certificate's chain, in the order that gRPC takes them."""
    chain = _blocks(cert)
    if fault := next(filter(None, map(_fault, chain)), None):
        raise UserError(f"The certificate in {cert} {fault}")
    pem = _read(key)
    try:
        # That check guards against a hostile key, and would stall the caller. This key is ours.
        private = serialization.load_pem_private_key(pem, None, unsafe_skip_rsa_key_validation=True)
    except TypeError:
        raise UserError(
            f"The key in {key} is encrypted. Write a copy with no passphrase, which only this "
            "user can read: openssl pkey -in OLD -out NEW."
        ) from None
    except (ValueError, UnsupportedAlgorithm):
        raise UserError(f"{key} holds no private key. Give the key's file, as PEM.") from None
    if private.public_key() != x509.load_pem_x509_certificate(chain[0]).public_key():
        raise UserError(
            f"The key in {key} does not belong to the first certificate in {cert}. "
            "Give the two that were made together."
        )
    return pem, b"".join(chain)


def check_for_grpc(cert: Path) -> None:
    """gRPC loads other kinds of key, and then fails every handshake without saying why."""
    key = x509.load_pem_x509_certificate(_blocks(cert)[0]).public_key()
    curve = key.curve.name if isinstance(key, ec.EllipticCurvePublicKey) else None
    if not isinstance(key, rsa.RSAPublicKey) and curve not in ("secp256r1", "secp384r1"):
        raise UserError(
            f"gRPC cannot use the kind of key in {cert}. Make one with RSA, P-256 or P-384."
        )


def nodes_named(pem: bytes) -> frozenset[str]:
    """The first certificate's common name, DNS names and node URIs. No name is a wildcard."""
    certificate = x509.load_pem_x509_certificate(pem)
    common = certificate.subject.get_attributes_for_oid(x509.NameOID.COMMON_NAME)
    others = _alternative_names(certificate)
    return _named_by_uri(others, NODE_URI).union(
        (str(attribute.value) for attribute in common), others.get_values_for_type(x509.DNSName)
    )


def xapps_named(pem: bytes) -> frozenset[str]:
    """By URI alone: a common name or a DNS name is a node's, and must not make it an xApp."""
    return _named_by_uri(_alternative_names(x509.load_pem_x509_certificate(pem)), XAPP_URI)


def _alternative_names(certificate: x509.Certificate) -> x509.SubjectAlternativeName:
    try:
        return certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    except x509.ExtensionNotFound:
        return x509.SubjectAlternativeName([])


def _named_by_uri(names: x509.SubjectAlternativeName, prefix: str) -> frozenset[str]:
    uris = names.get_values_for_type(x509.UniformResourceIdentifier)
    return frozenset(unquote(uri.removeprefix(prefix)) for uri in uris if uri.startswith(prefix))


def _read(path: Path) -> bytes:
    # Refused apart, so that the message does not repeat a key, plain or in base64.
    if "-----BEGIN" in str(path) or str(path).startswith("LS0tLS1"):
        raise UserError("Give the path of a PEM file, not what it holds.")
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise UserError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if len(data) > MAX_FILE_BYTES:
        raise UserError(f"{path} is over 1 MiB, too large for a PEM file. Check the path.")
    return data


def _blocks(path: Path) -> list[bytes]:
    if blocks := _CERTIFICATE.findall(_read(path)):
        return [block + b"\n" for block in blocks]
    raise UserError(
        f"{path} holds no PEM certificate. Give a file with a BEGIN CERTIFICATE line; "
        "openssl x509 -in OLD -out NEW converts one from DER."
    )


def _fault(block: bytes) -> str | None:
    try:
        # Some roots in a system's bundle break rules that came after them.
        with warnings.catch_warnings(action="ignore"):
            certificate = x509.load_pem_x509_certificate(block)
    except (ValueError, x509.InvalidVersion):
        return "is damaged. Copy it again."
    start, end = certificate.not_valid_before_utc, certificate.not_valid_after_utc
    now = datetime.now(UTC)
    if now > end:
        return f"expired on {end:%Y-%m-%d at %H:%M} UTC. Renew it."
    if now < start:
        return f"is not valid until {start:%Y-%m-%d at %H:%M} UTC. Check this machine's clock."
    return None
