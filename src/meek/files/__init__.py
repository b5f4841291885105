"""Tables as people save them, and CSV that is safe to open in a spreadsheet.

Reading runs `archives` (unpacking), `decoding` (bytes to text), `sheet` (header and records, from
CSV, `workbooks` or JSON `features`) and `table` (named columns, typed cells). Nothing is guessed
silently: what a file leaves open stops the read and names the flag that settles it, or is logged
as a warning.
"""
