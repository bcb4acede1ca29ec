"""The shapes that all resources and lists share."""

import uuid
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from typing import Annotated, Any, Generic, TypeVar

from fastapi import Depends, Query
from pydantic import BaseModel, ConfigDict, Field
from sqlalchemy import Select, func, select
from sqlalchemy.orm import Session

T = TypeVar("T")


class Shown(BaseModel):
    model_config = ConfigDict(from_attributes=True, use_attribute_docstrings=True)


class Identified(Shown):
    id: uuid.UUID
    created_at: datetime


class Page(Shown, Generic[T]):
    # Pydantic would search every frame for the docstrings of each Page[...], at every start.
    model_config = ConfigDict(use_attribute_docstrings=False)

    items: list[T]
    total: int = Field(description="How many items all pages hold together.")
    limit: int
    offset: int


@dataclass(frozen=True)
class _Paging:
    limit: Annotated[int, Query(ge=1, le=1000)] = 100
    offset: Annotated[int, Query(ge=0, le=10**9)] = 0

    def of(self, session: Session, query: Select[Any], show: Callable[[Any], T]) -> Page[T]:
        """One page of a query, oldest first unless the query has an order of its own."""
        total = session.scalar(select(func.count()).select_from(query.order_by(None).subquery()))
        table = query.column_descriptions[0]["entity"].__table__
        age = [table.c.created_at] if "created_at" in table.c else []
        query = query.order_by(*age, *table.primary_key).limit(self.limit).offset(self.offset)
        items = [show(row) for row in session.scalars(query)]
        return Page(items=items, total=total or 0, limit=self.limit, offset=self.offset)


Paging = Annotated[_Paging, Depends()]
