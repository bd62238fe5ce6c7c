"""The user's own text, made safe for places where Streamlit reads Markdown."""

import re

# Streamlit turns these into emoji, icons, arrows or links after it has undone Markdown's escapes.
# An invisible word joiner after the match's first character breaks the pattern.
_REPLACED_LATE = re.compile(r":(?=[\w+/-]+[:\[/])|(?<=www)(?=\.)|@(?=\w)|[<-](?=[->])|[<>~](?==)", re.IGNORECASE)


def literal(text: object) -> str:
    joined = _REPLACED_LATE.sub(lambda match: match[0] + "\u2060", " ".join(str(text).split()))
    return re.sub(r"([!-/:-@\[-`{-~])", r"\\\1", joined)
