"""The cells of an .xlsx sheet that hold an error such as #DIV/0!. calamine reports them as empty, hence missing."""

import posixpath
import re
import zipfile
from collections import defaultdict
from functools import reduce
from typing import IO
from xml.etree import ElementTree

_ERROR_CELL = re.compile(
    rb'<(?:\w+:)?c (?=[^>]*\bt="e")[^>]*\br="([A-Z]+)(\d+)"[^>]*(?<!/)>.*?<(?:\w+:)?v>([^<]*)', re.S
)


def formula_errors(file: IO[bytes], sheet: str) -> dict[int, dict[int, str]]:
    """By row from 1, then by column from 0. Other kinds of workbook give none."""
    errors: defaultdict[int, dict[int, str]] = defaultdict(dict)
    for letters, row, text in _ERROR_CELL.findall(xml) if b't="e"' in (xml := _sheet_xml(file, sheet)) else ():
        column = reduce(lambda number, letter: 26 * number + letter - ord("A") + 1, letters, 0)
        errors[int(row)][column - 1] = text.decode()
    return errors


def _sheet_xml(file: IO[bytes], sheet: str) -> bytes:
    if not zipfile.is_zipfile(file):
        return b""
    with zipfile.ZipFile(file) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            return b""
        sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
        [link] = (
            link for one in sheets if one.get("name") == sheet for key, link in one.items() if key.endswith("}id")
        )
        links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
        [target] = (one.attrib["Target"] for one in links if one.get("Id") == link)
        return archive.read(posixpath.join("/xl", target).lstrip("/"))
