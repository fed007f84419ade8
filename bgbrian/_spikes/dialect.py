"""How a text file separates its values and writes its decimals."""

import csv
import re
from dataclasses import dataclass
from itertools import pairwise

from bgbrian._messages import notice

_BRACKETS = "[](){} "
_COMMA_DECIMAL = re.compile(r"[-+]?(\d[\d.]*),(\d+)([eE][-+]?\d+)?")
_MOSTLY = 0.9


@dataclass(frozen=True)
class Dialect:
    separator: str  # a blank stands for any run of blanks and tabs
    decimal: str

    def split(self, line: str) -> list[str]:
        line = _unwrapped(line)
        if self.separator == " ":
            line = " ".join(line.split())
        row = next(csv.reader([line], delimiter=self.separator, skipinitialspace=True), [])
        return [cell.strip() for cell in row]

    def as_column(self, line: str) -> str:
        line = _unwrapped(line)
        if self.separator == " ":
            line = line.replace("\t", " ")
        return line.replace(self.separator, "\n")


def _unwrapped(line: str) -> str:
    """A pasted list, such as `[0.1, 0.2];`, without its brackets."""
    bare = line.strip().rstrip(";")
    is_list = re.match(r"[\[({] *[-\d.]", bare) or re.search(r"^ *[\d.].*\d *]$", bare[-40:])
    return bare.strip(_BRACKETS) if is_list else line


def find_dialect(lines: list[str]) -> Dialect:
    """The dialect of the lines that hold the data, which titles above them need not share."""
    with_numbers = [line for line in lines if re.search(r"(?<![^\W\d_])\d", line)] or lines
    data = [_unwrapped(line) for line in with_numbers[len(with_numbers) // 2 :]]
    tokens = [token for line in lines for token in re.split(r'[\s;|"]+', line) if re.match(r"[-+]?\d", token)]
    with_comma = [token for token in tokens if "," in token]
    comma_decimals = bool(with_comma) and _mostly([bool(_COMMA_DECIMAL.fullmatch(t)) for t in with_comma])
    comma_decimals &= 2 * len(with_comma) > sum("." in token for token in tokens)
    decimal = "," if comma_decimals else "."

    header = lines[0] if not re.match(r"\W*\d", lines[0]) else ""
    for separator in "\t;|":
        if _mostly([separator in line for line in data], 0.4) or (separator in header and len(lines) > 1):
            is_padding = separator == "\t" and all(re.search(r"\d,? +\d|,\t", line) for line in data)
            if not is_padding:
                return Dialect(separator, decimal)
    if comma_decimals and any(re.search(r'",|,"', line) for line in data):
        return Dialect(",", ",")
    if comma_decimals and _mostly([bool(re.search(r"[^\s,] +[^\s,]", line)) for line in data]):
        return Dialect(" ", ",")
    if comma_decimals and _is_one_column(lines, with_comma):
        return Dialect(";", ",")
    if _mostly([bool(re.search(r",", line)) for line in data], 0.4) or _is_header_of(header, ",", lines):
        return Dialect(",", ".")
    if re.fullmatch(r"\[?(\d+\.\d+, *){2,}[\d.]*", lines[0].strip()):
        return Dialect(",", ".")
    is_one_column = not _mostly([len(line.split()) > 1 for line in data], 0.4)
    is_ragged = sum(bool(re.fullmatch(r"[\d.\s]*\d\s+\d[\d.\s]*", line)) for line in lines) > 0
    return Dialect(";" if is_one_column and not is_ragged else " ", ".")


def _mostly(facts: list[bool], share: float = _MOSTLY) -> bool:
    return sum(facts) >= share * len(facts)


def _is_header_of(header: str, separator: str, lines: list[str]) -> bool:
    """Ragged rows may drop their last separators, but the first row is as wide as the header."""
    return separator in header and len(lines) > 1 and lines[1].count(separator) == header.count(separator)


def _is_one_column(lines: list[str], values: list[str]) -> bool:
    """Whether `12,5` is one time with a decimal comma, rather than a unit and a time."""
    matches = [match for value in values if (match := _COMMA_DECIMAL.fullmatch(value))]
    fractions = [match[2] for match in matches]
    if any(re.match(r"0\d", fraction) for fraction in fractions) or any(match[3] for match in matches):
        return True
    first = next(number for number, line in enumerate(lines) if values[0] in line)
    if any(re.fullmatch(r"[^,\d]+,[^,\d]+", line) for line in lines[:first][-2:]):
        return False  # a header with two names
    if not first and '"' not in lines[0]:
        as_decimals = [float(f"{match[1].replace('.', '')}.{match[2]}") for match in matches]
        rises = [earlier <= later for earlier, later in pairwise(as_decimals)]
        few_fractions = len(fractions) >= 10 and len(set(fractions)) <= 4
        if (
            few_fractions
            or not _mostly(rises)
            or len({match[1] for match in matches}) == 1 < int(matches[0][1])
        ):
            notice(f"Reading '{values[0]}' as two columns. If it is one time, add the header 'time'.")
            return False
        notice(f"Reading '{values[0]}' as one time. If it is two columns, add a header such as 'unit,time'.")
    return True
