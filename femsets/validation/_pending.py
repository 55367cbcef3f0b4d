from typing import TypedDict


class Balance(TypedDict):
    load: float
    reaction: float
    stored: float
    imbalance: float


def balance(*_: object) -> dict[str, Balance]:
    return {}
