"""What a command says on standard error, in the shell's terms and not in Python's."""

import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

_FLAGS = {
    r"""missing=["']drop["']""": "--drop-missing",
    r"add fit_em\(\.\.\., prior=post\.prior\) to the comparison": "add --with-mode",
    r"prior=Prior\(\)": "--prior",
    r"\bn_components=": "-k ",
    r"\bn_components\b": "-k",
    r"\bsample_weight\b": "--weights",
    r"\b(method|model|family|structure|skew_dim|draws|warmup|chains)='?(\w+)'?": r"--\1 \2",
    r"(?<!-)\b(skew_dim|max_iter|n_init|target_accept)\b": r"--\1",
    r"^(chains|draws|warmup|seed|tol|family|structure|labels|header)(?=,| must| has)": r"--\1",
    r"^fixed\['(\w+)'\]": r"--fix \1",
    r"\ba name in fixed\b": "a name in --fix",
    r"\bRaise warmup and draws\b": "Raise --warmup and --draws",
    r"\bRaise draws\b": "Raise --draws",
    r"\bpass this fit as init\b": "save this fit with --out and pass it as --init",
    r"^init\b": "--init",
    r"\bits parameters as init\b": "a saved fit of it as --init",
    r"It takes init, .* progress\. For the rest, use": "Use",
    r"The marginal model and outlier_scores\(\) serve": "--model marginal serves",
    r"\bfit_mcmc\b": "'ssg-bayes sample'",
    r"Give the header: .* none": "Give its line number with --header, or pass --no-header",
    r"[Gg]ive the (?:right )?(decimal|header|encoding|delimiter|sheet)(?: mark|'s line number)?": (
        r"\g<0> with --\1"
    ),
    r" \(\.modes\[\d+\]\)": "",
    r"(see|look at) \.modes": r'\1 "modes" in --json',
    r"The status column of \.table gives": "--json gives",
    r"(?<!['\w])X(?= has | is | lacks )|(?<=rows of )X\b": "the table",
}


def with_flags(text: str) -> str:
    """Reword a message of the library, so that it names flags.

    Examples
    --------
    >>> with_flags('Raise max_iter, or pass missing="drop".')
    'Raise --max-iter, or pass --drop-missing.'
    """
    for pattern, flag in _FLAGS.items():
        text = re.sub(pattern, flag, text, flags=re.MULTILINE)
    return re.sub(r"(?<!\S)--\w+", lambda found: found[0].replace("_", "-"), text)


def say(text: str) -> None:
    """Print to standard error. Nobody listening is no reason to lose a fit."""
    if sys.stderr is not None:
        with suppress(OSError):
            print(text, file=sys.stderr, flush=True)


@contextmanager
def tidy_warnings() -> Iterator[None]:
    """Show each warning once, on one line. A fit's own are left to its result's display."""
    seen = set()

    def show(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
        text = " ".join(str(message).split())
        if category.__name__ != "FitWarning" and text not in seen:
            seen.add(text)
            say(f"Warning: {with_flags(text)}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = show
        yield
