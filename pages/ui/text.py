"""Text for a page: the user's own made safe where Streamlit reads Markdown, and messages in the page's words."""

import re

# Streamlit turns these into emoji, icons, arrows or links after it has undone Markdown's escapes.
# An invisible word joiner after the match's first character breaks the pattern.
_REPLACED_LATE = re.compile(r":(?=[\w+/-]+[:\[/])|(?<=www)(?=\.)|@(?=\w)|[<-](?=[->])|[<>~](?==)", re.IGNORECASE)
_CONTROLS = {
    'margins="auto"': "“Adapt to each column”",
    'covariance="auto"': "the covariance model “auto”",
    'outliers="trim"': "trimming",
    "equal_proportions": "“Equal class weights”",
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
_PHRASES = {
    "Turn regularisation on": "Choose a Prior under Expert settings",
    "takes no margins, direct effects or adjust_for": "cannot adapt to each column, or look beyond one",
    "takes no adjust_for or covariates": "cannot look beyond a column, or take covariates",
    "the student family": "the shape “Heavy tails (Student)”",
    "the gaussian family": "the shape “Bell-shaped (Gaussian)”",
    "The sal family": "The shape “Skewed (SAL)”",
    "The student family": "The shape “Heavy tails (Student)”",
    "try a family": "try a shape",
    "margins sets every column to idle": "Every column is set to be the same in all classes",
    "Find K (AutoMixture)": "Find K",
}
_ARGUMENT = re.compile(
    "|".join(
        [
            r'"[^"]*"',  # the user's own text, which stays
            *map(re.escape, _PHRASES),
            r'\b([a-z_]+)="([\w+]+)"',
            r"\b[a-z]+_[a-z]+\b",
        ]
    )
)


def in_page_words(message: str) -> str:
    """The library's message, with each Python argument put as a page shows it."""

    def words(match: re.Match[str]) -> str:
        if match[0] in _PHRASES:
            return _PHRASES[match[0]]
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
