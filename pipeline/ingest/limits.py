"""What is refused, so that no input can exhaust time or memory. docs/inputs.md states each figure."""

MIB = 1 << 20

LINE_BYTES = 32 * MIB  # One line, or one row of a JSON document.
COLUMNS = 5_000
JSON_DEPTH = 100
JSON_VALUES = 1_000_000  # In one row of a table; the parser needs over 100 bytes for each.
JSON_CELLS = 10_000_000  # Of one batch. Beyond this, the fields that no role or filter can use are not shown.
ARCHIVE_DEPTH = 4  # A .tar.gz of .gz files is three deep.
EXPANSION = 250  # Unpacked over packed size; logs reach about 50.
EXPANSION_ALLOWANCE = 64 * MIB  # Below this size, any expansion passes.
WORKBOOK_BYTES = 1024 * MIB  # Unpacked: a sheet is read whole.
WORKBOOK_CELLS = 50_000_000
WORKBOOK_SPARSE_CELLS = 4_000_000  # Of a sheet with a value in under a tenth of them.
STATIONS = 2_000
CLASSES = 1_000
HELD_ROWS = 5_000_000  # Kept back while later rows may settle a date's order or a repeated hour.
