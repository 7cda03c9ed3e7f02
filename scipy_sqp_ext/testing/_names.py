"""Finding things by name, and saying what was probably meant."""

from collections.abc import Iterable
from difflib import get_close_matches
from pkgutil import resolve_name

from scipy.optimize import show_options

import scipy_sqp_ext

from ._problem import Method

SCIPY_METHODS = ("SLSQP", "trust-constr")


def unknown(what: str, name: str, known: Iterable[str], hint: str = "") -> ValueError:
    """Return the error for a name that is not among the known ones."""
    by_case = {each.lower(): each for each in known}
    near = get_close_matches(str(name).lower(), by_case, n=1)
    guess = f" Did you mean {by_case[near[0]]!r}?" if near else ""
    hint = hint or f"Choose from {', '.join(by_case.values())}."
    return ValueError(f"There is no {what} named {name!r}.{guess} {hint}")


def our_methods() -> list[str]:
    """Return the names of this package's methods."""
    return [name for name in scipy_sqp_ext.__all__ if name.endswith("sqp") and "slsqp" not in name]


def find_method(method: Method) -> Method:
    """Turn a callable, our name for one, SciPy's or ``module:name`` into a ``method=``."""
    if callable(method):
        return method
    if not isinstance(method, str):
        raise TypeError(f"A method must be a name or a callable, not {method!r}.")
    if method in our_methods():
        return getattr(scipy_sqp_ext, method)
    if ":" in method:
        try:
            return find_method(resolve_name(method))
        except (ImportError, AttributeError, ValueError) as error:
            raise ValueError(f"The method {method!r} cannot be imported: {error}") from error
    try:
        show_options("minimize", method, disp=False)
    except ValueError:
        known = [*our_methods(), *SCIPY_METHODS]
        hint = f"Give {', '.join(known)}, another of SciPy's, or module:callable."
        raise unknown("method", method, known, hint) from None
    return method
