"""What a user can say about a file that does not say it itself."""

import codecs
from dataclasses import dataclass, replace

from cellnap.model import DAY_S, UserError
from cellnap.tables.notices import quoted

MAX_INTERVAL_S = 366 * DAY_S
LOAD_UNITS = ("percent", "fraction", "peak", "mbps", "kbps")
PRICE_UNITS = ("per-mwh", "per-kwh", "cents-per-kwh")
_CHOICES = {
    "unit": (*LOAD_UNITS, *PRICE_UNITS),
    "available": ("total", "free"),
    "energy_unit": ("wh", "kwh"),
    "date_order": ("dmy", "mdy", "ymd"),
    "stamp": ("start", "end"),
}


@dataclass(frozen=True, slots=True, kw_only=True)
class ReadOptions:
    """Each field is the flag of the same name in `docs/exports.md`. None leaves it to the file."""

    timezone: str | None = None
    column: str | None = None
    unit: str | None = None
    total: str | None = None
    available: str | None = None
    energy_unit: str | None = None
    cell_column: tuple[str, ...] = ()
    time_column: tuple[str, ...] = ()
    date_order: str | None = None
    stamp: str | None = None
    interval_s: float | None = None
    where: tuple[str, ...] = ()
    sheet: str | None = None
    encoding: str | None = None
    flag_prefix: str = "--"
    """A command that reads prices beside traffic has `--price-column` and so on."""
    explain: bool = True
    """Whether to log what each column was taken for."""

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if (choice := getattr(self, name)) is not None and choice not in choices:
                raise UserError(
                    f"{self.flag(name)}: {quoted(choice)} is not one of {', '.join(choices)}."
                )
        if self.interval_s is not None and not 0 < self.interval_s <= MAX_INTERVAL_S:
            raise UserError(
                f"{self.flag('interval')} is out of range. Give more than 0, up to 366d."
            )
        if not all("=" in condition for condition in self.where):
            raise UserError(f"{self.flag('where')} takes COLUMN=VALUE, such as Area=DK2.")
        if self.encoding is not None:
            try:
                "a".encode(self.encoding)
                codecs.getincrementaldecoder(self.encoding)
            except (LookupError, ValueError):
                raise UserError(
                    f"{self.flag('encoding')}: {quoted(self.encoding)} is not an encoding. "
                    "Name one such as cp1251 or shift_jis."
                ) from None

    @staticmethod
    def of(options: "ReadOptions | None", timezone: str | None) -> "ReadOptions":
        """`timezone` counts where the options name none."""
        options = options or ReadOptions()
        return replace(options, timezone=timezone) if options.timezone is None else options

    def flag(self, name: str) -> str:
        return self.flag_prefix + name.replace("_", "-")
