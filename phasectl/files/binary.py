"""Tell what a file that is not text holds, so that an error can name it."""

WORKBOOK = "an .xlsx workbook"

_SIGNATURES = {
    b"MATLAB 5.0 MAT-file": "a MATLAB file",
    b"MATLAB 7.3 MAT-file": "a MATLAB file",
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password",
    b"\x93NUMPY": "a NumPy file",
    b"\x89HDF": "an HDF5 file",
    b"PAR1\x15": "a Parquet file",
    b"SQLite format 3\0": "an SQLite database",
    b"%PDF-": "a PDF document",
    b"\x1f\x8b": "a gzip archive",
}
_ZIP_SIGNATURE = b"PK\x03\x04"
# A zip archive stores the names of its members uncompressed, and an OpenDocument file its type too.
_ZIP_MEMBERS = {
    b"application/vnd.oasis.opendocument.spreadsheet": "an OpenDocument .ods workbook",
    b"xl/workbook.bin": "a binary .xlsb workbook",
    b"xl/workbook.xml": WORKBOOK,
    b".npy": "a NumPy file",
}


def binary_kind(data: bytes) -> str | None:
    """Return a name such as "a MATLAB file", or None if the data have no signature that is known here."""
    if data.startswith(_ZIP_SIGNATURE):
        return next((kind for member, kind in _ZIP_MEMBERS.items() if member in data), "a zip archive")
    return next((kind for signature, kind in _SIGNATURES.items() if data.startswith(signature)), None)
