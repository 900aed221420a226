"""URLs as they may be shown and stored: without the user, the password and the query, which are often secrets."""

import re

# A user's name may have an @, and a password slashes.
_USER = re.compile(r"(?<=://)(?:(?:[^\s/?]*|[^\s/:?@]*:(?!\d+/)(?:(?!://)[^\s@])*)@)+")
# Elsewhere than on the web, a question mark may be a glob's.
_QUERY = re.compile(
    r"""((?:\bhttps?://[^\s?"']*)|(?:://[^\n?"]*(?=\?[\w.%-]+=)))\?(?:(?!::)[^\s"])*?(?=::|"|[.,:;')]*(?:\s|$))""",
    re.IGNORECASE,
)


def is_url(path: str) -> bool:
    return "://" in path


def redacted(text: str) -> str:
    """The text, with the secrets of every URL in it left out."""
    return _QUERY.sub(r"\1", _USER.sub("", text)) if is_url(text) else text
