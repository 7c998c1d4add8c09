"""The `holidays` section of the network file: the days whose traffic is like a Sunday's."""

from collections.abc import Container
from datetime import date
from functools import cache
from typing import Self

from pydantic import model_validator

from motorway.errors import suggestion
from motorway.files.yaml_file import FieldError, FileSection


class Holidays(FileSection):
    country: str | None = None  # ISO 3166-1, like NL
    region: str | None = None  # the part of an ISO 3166-2 code after the dash, like CA
    dates: tuple[date, ...] = ()  # besides the public holidays

    def include(self, day: date) -> bool:
        return day in self.dates or day in _public(self.country, self.region)

    @model_validator(mode="after")
    def _known_place(self) -> Self:
        if self.country is None:
            if self.region is not None:
                raise FieldError("a region needs its country. Add one, like US.", "region")
            return self
        try:
            _public(self.country, self.region)
        except NotImplementedError:
            raise _unknown(self.country, self.region) from None
        return self


@cache
def _public(country: str | None, region: str | None) -> Container[date]:
    if country is None:
        return ()
    import holidays  # slow, and most networks do without

    return holidays.country_holidays(country, subdiv=region)


def _unknown(country: str, region: str | None) -> FieldError:
    import holidays

    regions = holidays.list_supported_countries(include_aliases=False)
    if country not in regions:
        hint = suggestion(country.upper(), regions)
        return FieldError(f"'{country}' is no two-letter country code. {hint}", "country")
    hint = suggestion(str(region).upper(), regions[country])
    return FieldError(f"{country} has no holidays for a region '{region}'. {hint}", "region")
