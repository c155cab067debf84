"""Keep the secrets that a URL can carry, a password or a signed query, out of what people and logs see."""

import re

_LOGIN = re.compile(r"(?<=://)[^/?\s]*@")
# A query runs to the next space, short of the punctuation of the sentence around it.
_QUERY = re.compile(r"""(://[^\s?]*)\?\S*?(?=[:;,.)'"]*(?:\s|$))""")


def redacted(text: str) -> str:
    """`text` with each URL in it cut down to its scheme, host and path."""
    return _QUERY.sub(r"\1", _LOGIN.sub("", text))
