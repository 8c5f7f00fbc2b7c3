"""Tables that an object works out once, and not again for each burst."""

from collections.abc import Callable, Hashable
from functools import wraps
from typing import Any, TypeVar, cast

Method = TypeVar("Method", bound=Callable[..., Any])

_MOST_KEPT = 32  # a link needs a few, and frames of ever new lengths must not fill the memory


def memoized(method: Method) -> Method:
    """Keep a method's results with its object, by its arguments. No caller may change one."""
    name = f"_kept_{method.__name__}"

    @wraps(method)
    def kept(self: Any, *arguments: Hashable) -> Any:
        results = vars(self).setdefault(name, {})
        if (result := results.get(arguments)) is None:
            if len(results) >= _MOST_KEPT:
                results.clear()
            result = results[arguments] = method(self, *arguments)
        return result

    return cast(Method, kept)
