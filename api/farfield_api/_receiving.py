"""Stream a request's file to disk, from a raw body or from a form."""

import hashlib
from collections.abc import AsyncIterator
from pathlib import Path
from typing import BinaryIO

from fastapi import HTTPException, Request
from fastapi.concurrency import run_in_threadpool
from python_multipart.exceptions import FormParserError
from python_multipart.multipart import MultipartParser, parse_options_header

from farfield_store._blobs import Staged

_BLOCK_BYTES = 4 * 2**20
_ONE_FIELD = "A form must hold one field, named 'file'. Put options in the query string."


class _Sink:
    """Writes and hashes the file's bytes."""

    def __init__(self, file: BinaryIO) -> None:
        self.digest = hashlib.sha256()
        self._file = file

    def write(self, data: bytes) -> None:
        self._file.write(data)
        self.digest.update(data)


class _Form:
    """Passes the content of a form's only field to a sink."""

    def __init__(self, boundary: bytes, sink: _Sink) -> None:
        self.whole = False
        self._parts = 0
        self._header = [b"", b""]
        self._field: bytes | None = None
        self.parser = MultipartParser(
            boundary,
            {
                "on_header_field": lambda data, start, end: self._read(0, data[start:end]),
                "on_header_value": lambda data, start, end: self._read(1, data[start:end]),
                "on_header_end": self._end_header,
                "on_headers_finished": self._begin_content,
                "on_part_data": lambda data, start, end: sink.write(data[start:end]),
                "on_end": lambda: setattr(self, "whole", True),
            },
        )

    def _read(self, side: int, data: bytes) -> None:
        self._header[side] += data

    def _end_header(self) -> None:
        name, value = self._header
        if name.lower() == b"content-disposition":
            self._field = parse_options_header(value)[1].get(b"name")
        self._header = [b"", b""]

    def _begin_content(self) -> None:
        self._parts += 1
        if self._parts > 1 or self._field != b"file":
            raise HTTPException(422, _ONE_FIELD)


def _require_within(size: int, limit: int) -> None:
    if size > limit:
        raise HTTPException(
            413,
            f"The upload is larger than this server's limit of {limit:,} bytes. Export a shorter "
            "stretch, or have FARFIELD_MAX_UPLOAD_BYTES raised.",
        )


async def _blocks(request: Request, limit: int) -> AsyncIterator[bytes]:
    _require_within(int(request.headers.get("content-length", 0)), limit)
    request.state.streams_to_disk = True
    block, size = bytearray(), 0
    async for chunk in request.stream():
        size += len(chunk)
        _require_within(size, limit)
        block += chunk
        if len(block) >= _BLOCK_BYTES:
            yield bytes(block)
            block.clear()
    yield bytes(block)


async def receive(request: Request, folder: Path, limit: int) -> Staged:
    """Write the file into `folder`, under the name that it will have as a blob."""
    media_type, options = parse_options_header(request.headers.get("content-type"))
    path = folder / "partial"
    with path.open("wb") as file:
        sink = _Sink(file)
        try:
            is_form = media_type.lower() == b"multipart/form-data"
            form = _Form(options.get(b"boundary", b""), sink) if is_form else None
            async for block in _blocks(request, limit):
                await run_in_threadpool(form.parser.write if form else sink.write, block)
            if form and not form.whole:
                raise FormParserError
        except FormParserError:
            raise HTTPException(422, f"The form is malformed or cut short. {_ONE_FIELD}") from None
        size = file.tell()
    if size == 0:
        raise HTTPException(422, "The file is empty. Send its bytes as the request's body.")
    sha256 = sink.digest.hexdigest()
    return Staged(path.rename(folder / sha256), sha256, size)
