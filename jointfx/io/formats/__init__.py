"""File formats: bytes to a Table. A file that has no format's signature is text."""

from jointfx.core.registry import Registry
from jointfx.io.formats.delimited import TEXT_TABLE
from jointfx.io.formats.typed import PARQUET, SAS, SAS_TRANSPORT, SPSS, STATA
from jointfx.io.formats.workbook import EXCEL

FORMATS = Registry(TEXT_TABLE, EXCEL, PARQUET, SAS, SAS_TRANSPORT, SPSS, STATA)
