"""Refuse a sample that cannot be held, before any of it is drawn."""

from stochlit.core.errors import InputError

MOST_NUMBERS = 2**30  # 8 GB; a method needs a few times as much
MOST_STREAMED = 10**11  # draws; days of work at best


def check_room(draws: int, size: int) -> None:
    if draws * (size + 1) > MOST_NUMBERS:
        most = f"at most {MOST_NUMBERS // (size + 1):,}"
        raise InputError(
            f"samples asks for {draws:,} draws, which would not fit in memory; give {most}"
        )
