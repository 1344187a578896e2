"""File formats: bytes to a Table. A file that has no format's signature is text."""

from jointfx.core.registry import Registry
from jointfx.io.formats.dataset_json import DATASET_JSON
from jointfx.io.formats.delimited import TEXT_TABLE
from jointfx.io.formats.frames import PARQUET
from jointfx.io.formats.r_data import R_DATA
from jointfx.io.formats.statistical import SAS, SAS_TRANSPORT, SPSS, SPSS_PORTABLE, STATA
from jointfx.io.formats.workbook import EXCEL

FORMATS = Registry(TEXT_TABLE, EXCEL, PARQUET, SAS, SAS_TRANSPORT, SPSS, SPSS_PORTABLE, STATA, DATASET_JSON, R_DATA)
