"""The sheets of an Excel workbook, as rows of text."""

import io
import warnings
from datetime import date, datetime, time, timedelta
from pathlib import Path

from meek.files import archives
from meek.protocol.errors import MeekError, require_extra


def read_workbook(path: Path, data: bytes) -> dict[str, list[list[str]]]:
    """Each visible sheet by its name. A formula gives the value that was saved with it."""
    require_extra("lab", "openpyxl", purpose=f"the workbook {path}")
    import openpyxl

    sheets: dict[str, list[list[str]]] = {}
    cells = 0
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and other things that we do not read
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            for sheet in book.worksheets:
                if sheet.sheet_state != "visible":
                    continue
                sheet.reset_dimensions()  # many exporters state a wrong size
                rows = sheets[sheet.title] = []
                for row in sheet.iter_rows(values_only=True):
                    if (cells := cells + max(1, len(row))) > archives.CELLS:
                        raise archives.too_many_cells(path)
                    rows.append([_text(value) for value in row])
    except MeekError:
        raise
    except Exception as error:  # openpyxl lets through whatever its XML and zip readers raise
        raise MeekError(f"{path} is a damaged workbook ({error}); save it again") from None
    return sheets


def _text(value: object) -> str:
    match value:
        case None:
            return ""
        case float() if value.is_integer():
            return f"{value:.0f}"
        case datetime() | date() | time():
            return value.isoformat()
        case timedelta():
            minutes, seconds = divmod(round(value.total_seconds()), 60)
            return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return str(value)
