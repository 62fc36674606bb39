"""Text in any usual encoding and line ending, in chunks of whole lines."""

import codecs
import io
import itertools
import re
from collections.abc import Iterator
from typing import IO, NamedTuple

_CHUNK = 2**21  # so many characters are parsed at a time
_RAW_CHUNK = 2**19  # bytes, so that several passes over one find it in the cache
_LONGEST_LINE = 2**26  # far more characters than a row of any dense matrix that fits in memory
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


class Line(NamedTuple):
    """A line of a file, with its number from 1."""

    number: int
    text: str

    def error(self, problem: str) -> ValueError:
        """Return an error that names this line, and shows its start."""
        shown = self.text.strip()
        return ValueError(f"line {self.number}: {problem}: {shown if len(shown) <= 70 else shown[:70] + '...'!r}")

    @property
    def is_comment(self) -> bool:
        return self.text.lstrip().startswith(("#", "%"))


def _encoding(start: bytes) -> str:
    """Return the encoding that a file's first bytes show, or refuse a binary file."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding
    if b"\0" not in start:
        return "utf-8-sig"  # bytes of a legacy code page are kept apart as escapes, which labels survive
    for encoding, high, low in ("utf-16-le", start[1::2], start[::2]), ("utf-16-be", start[::2], start[1::2]):
        if all(low) and 2 * high.count(0) > len(high):
            return encoding
    raise ValueError("it is a binary file of no known format")


class Text:
    """A text file that can be read again and again, and whose start is kept."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._encoding = _encoding(file.read(64))
        self.last_line = 0
        """The number of the last line read so far."""
        self.start = "".join(chunk for _, chunk in itertools.islice(self.chunks(after=0), 2))
        """The first megabytes."""
        self.is_short = len(self.start) < _CHUNK
        """Whether `start` is the whole file."""
        self.head = list(itertools.islice(self.first_lines(), 10))
        """The first ten lines that are not blank."""
        if not self.head:
            raise ValueError("the file is empty" if self.is_short else "the file starts with megabytes of blanks")
        self.first_data = next((line for line in self.first_lines() if not line.is_comment), self.head[-1])
        """The first line that is no comment, if there is one."""

    def first_lines(self) -> Iterator[Line]:
        """Yield the lines of `start` that are not blank."""
        number = 1
        position = 0
        for match in re.finditer(r"\S[^\n]*", self.start):
            number = number + self.start.count("\n", position, match.start())
            position = match.start()
            yield Line(number, self.start[self.start.rfind("\n", 0, position) + 1 : match.end()])

    def chunks(self, after: int) -> Iterator[tuple[int, str]]:
        """Yield the text that follows line `after`, as each chunk's first line number and its whole lines."""
        self._file.seek(0)
        errors = "surrogateescape" if self._encoding == "utf-8-sig" else "replace"
        reader = io.TextIOWrapper(self._file, self._encoding, errors)
        try:
            for _ in range(after):
                reader.readline()
            self.last_line = after
            while chunk := reader.read(_CHUNK):
                chunk += reader.readline(_LONGEST_LINE + 1)
                self._require_text(chunk)
                chunk = chunk.replace("\ufeff", "").removesuffix("\x1a")  # as joined files and DOS leave them
                chunk += "" if chunk.endswith("\n") else "\n"
                first = self.last_line + 1
                self.last_line += chunk.count("\n")
                yield first, chunk
        except EOFError as error:
            raise ValueError(f"the compressed file is truncated, after line {self.last_line}") from error
        finally:
            if not self._file.closed:
                reader.detach()

    def raw_chunks(self, after: Line) -> Iterator[bytes]:
        """Yield the bytes that follow a line, or nothing if they do not split into the same lines as the text."""
        self._file.seek(0)
        line = b""
        for _ in range(after.number):
            line = self._file.readline(_LONGEST_LINE)
        if line.strip() != after.text.strip().encode(errors="replace"):
            return
        while chunk := self._file.read(_RAW_CHUNK):
            chunk += self._file.readline(_LONGEST_LINE)
            yield chunk if chunk.endswith(b"\n") else chunk + b"\n"

    def _require_text(self, chunk: str) -> None:
        """Refuse a chunk that holds a NUL, or that ends in a line which is too long."""

        def error(position: int, problem: str) -> ValueError:
            number = self.last_line + chunk.count("\n", 0, position) + 1
            return ValueError(f"line {number}: {problem}")

        if "\0" in chunk:
            raise error(chunk.index("\0"), "this is not text; the file is damaged or of no known format")
        last_start = chunk.rfind("\n", 0, -1) + 1
        if len(chunk) - chunk.endswith("\n") - last_start > _LONGEST_LINE:
            raise error(last_start, f"it is longer than the limit of {_LONGEST_LINE:,} characters")

    def lines(self, after: int) -> Iterator[Line]:
        """Yield each line that follows line `after`."""
        for first, chunk in self.chunks(after):
            yield from itertools.starmap(Line, enumerate(chunk.split("\n")[:-1], first))

    def truncated(self, found: int, expected: int, what: str) -> ValueError:
        """Return the error for a file that ends before all that it declares."""
        return ValueError(
            f"line {self.last_line}: the file ends after {found:,} of its {expected:,} {what}, so it is truncated"
        )
