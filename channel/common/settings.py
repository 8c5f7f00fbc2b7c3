"""The base of every table of settings: frozen, strict about keys, with plain error messages."""

from collections.abc import Collection, Iterator
from typing import Any, Self

import numpy as np
from pydantic import AfterValidator, BaseModel, ConfigDict, ValidationError, field_validator
from pydantic.fields import FieldInfo

from channel.common.checks import suggestion


class SettingsError(ValueError):
    """One or more bad keys. Each problem is (key, text), where text has {key} in it."""

    def __init__(self, problems: list[tuple[str, str]]) -> None:
        super().__init__(problems)
        self.problems = problems

    def __str__(self) -> str:
        return "\n".join(text.replace("{key}", key) for key, text in self.problems)


class Settings(BaseModel):
    """A validated, immutable table of keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    def __init__(self, /, **keys: Any) -> None:
        try:
            super().__init__(**keys)
        except ValidationError as error:
            raise SettingsError(list(self._problems(error))) from None

    def replace(self, **keys: Any) -> Self:
        """Return a validated copy with some keys changed."""
        return type(self)(**{name: getattr(self, name) for name in self.model_fields_set} | keys)

    @field_validator("*", mode="before")
    @classmethod
    def _tidy(cls, value: Any, info: Any) -> Any:
        if isinstance(value, np.generic):
            value = value.item()
        annotation = cls.model_fields[info.field_name].annotation
        if isinstance(value, bool) and annotation not in (bool, bool | None):
            raise ValueError(f"cannot be {str(value).lower()}")
        return value.strip().lower() if isinstance(value, str) else value

    @classmethod
    def _keys(cls) -> dict[str, FieldInfo]:
        """Return every key, with those of inner tables as "table.key"."""
        keys = dict(cls.model_fields)
        for name, field in cls.model_fields.items():
            if isinstance(field.annotation, type) and issubclass(field.annotation, Settings):
                keys |= {f"{name}.{key}": info for key, info in field.annotation._keys().items()}
        return keys

    @classmethod
    def _problems(cls, error: ValidationError) -> Iterator[tuple[str, str]]:
        for problem in error.errors():
            key = ".".join(str(part) for part in problem["loc"])
            cause = problem.get("ctx", {}).get("error")
            if isinstance(cause, SettingsError):
                for inner, text in cause.problems:
                    yield ".".join(filter(None, (key, inner))), text
            elif problem["type"] == "extra_forbidden":
                known = cls._keys()
                moved = [name for name in known if name.endswith(f".{key}")]
                hint = f" Did you mean {moved[0]}?" if moved else suggestion(key, known)
                yield key, "unknown key {key}." + hint
            elif cause is not None:
                yield key, f"{{key}} {cause}." if key else str(cause)
            elif problem["type"] == "model_type":
                yield key, f"{{key}} should be a table of keys, not {problem['input']!r}."
            else:
                rule = problem["msg"].removeprefix("Input ").split(", unable")[0]
                yield key, f"{{key}} {rule}, not {problem['input']!r}."


def named(choices: Collection[str]) -> AfterValidator:
    """Validate a key against a table's names, whatever its hyphens, underscores and spaces."""

    def bare(word: str) -> str:
        return "".join(filter(str.isalnum, word))

    def check(value: str) -> str:
        for choice in choices:
            if bare(choice) == bare(value):
                return choice
        raise ValueError(f"must be one of {', '.join(choices)}, not {value!r}")

    return AfterValidator(check)
