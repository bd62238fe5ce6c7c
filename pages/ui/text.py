"""Text for a page: the user's own made safe where Streamlit reads Markdown, and messages in the page's words."""

import re

# Streamlit turns these into emoji, icons, arrows or links after it has undone Markdown's escapes.
# An invisible word joiner after the match's first character breaks the pattern.
_REPLACED_LATE = re.compile(r":(?=[\w+/-]+[:\[/])|(?<=www)(?=\.)|@(?=\w)|[<-](?=[->])|[<>~](?==)", re.IGNORECASE)
_CONTROLS = {
    'margins="auto"': "“Adapt to each column”",
    'covariance="auto"': "the covariance model “auto”",
    'outliers="trim"': "trimming",
    "max_iter": "the number of iterations",
    "min_components": "the smallest K",
    "max_components": "the largest K",
    "min_share": "the smallest class",
    "adjust_for": "“Look beyond”",
    "filter_questions": "the filter questions",
    "n_components": "K",
    "sample_weight": "the weight column",
    "burn_in": "the burn-in",
    "n_draws": "the number of draws",
    "discrete_head": "discrete head",
    "continuous_head": "continuous head",
}
_ARGUMENT = re.compile(r'"[^"]*"|\b([a-z_]+)="([\w+]+)"|\b[a-z]+_[a-z]+\b')  # the first form is the user's own text


def in_page_words(message: str) -> str:
    """The library's message, with each Python argument put as a page shows it."""

    def words(match: re.Match[str]) -> str:
        if match[0] in _CONTROLS or not match[1]:
            return _CONTROLS.get(match[0], match[0])
        from mixcore.models.registry import MODELS  # late, as `preloading` explains

        options = [option for spec in MODELS.values() for option in spec.options if option.name == match[1]]
        found = [(option.label, option.choices[match[2]]) for option in options if match[2] in (option.choices or ())]  # type: ignore[index]
        return "“{1}” under {0}".format(*found[0]) if found else f"the {match[1]} “{match[2]}”"

    return _ARGUMENT.sub(words, message)


def literal(text: object) -> str:
    joined = _REPLACED_LATE.sub(lambda match: match[0] + "\u2060", " ".join(str(text).split()))
    return re.sub(r"([!-/:-@\[-`{-~])", r"\\\1", joined)
