"""The fixed limits of the service. The ones that an operator can change are in `settings`."""

from pins_stream.memory.sizes import MiB

# A job's JSON is parsed in the server's own process, where it swells about tenfold.
JSON_BYTES = 8 * MiB
# Bodies above this size are read this many at a time, and none may hold its turn longer than this.
SMALL_JSON_BYTES = 64 * 1024
LARGE_JSON_AT_ONCE = 2
JSON_SECONDS = 60
# Room for two full inline sides with their weights and brackets; checked before parsing.
JSON_VALUES = 600_000
# A valid job nests five deep. Parsers recurse, so depth is checked before parsing too.
JSON_DEPTH = 16
# Each unknown key costs an error message, and a valid job has at most three for each item of a table.
JSON_KEYS = 16_000
# One inline side. Anything larger belongs in an upload, which streams.
INLINE_POINTS = 50_000
INLINE_NUMBERS = 200_000

# A table's rows, and its columns. Every event of its job lists them.
TABLE_ITEMS = 2000

# The usual file-system limit; also bounds idempotency keys.
NAME_CHARS = 255
PATH_CHARS = 4096

# Of a file's columns, as many as a person could choose from.
COLUMN_NAMES = 500

# A page stays a quick read, and the default fills a screen or two.
PAGE_DEFAULT = 50
PAGE_MOST = 500

# More samples than a chart has pixels add nothing.
HISTORY_SAMPLES = 1000
# The server's own history: ten minutes of samples, this far apart.
LOAD_SAMPLES, LOAD_SECONDS = 600, 1.0
# A file that is wrong in one way tends to be wrong in many, and the first few tell the story.
WARNINGS = 20
