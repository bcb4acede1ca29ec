"""Put an examined file into a project's inbox, once."""

import uuid
from datetime import datetime

from sqlalchemy import select
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.orm import Session

from farfield.io.uploads._inbox import Examined
from farfield_store._blobs import Staged
from farfield_store._quotas import require_project_room
from farfield_store._store import Store
from farfield_store._tables._inbox import InboxItem, InboxPart


def file_in_inbox(
    session: Session,
    store: Store,
    project_id: uuid.UUID,
    file: Staged,
    examined: Examined,
    ae_title: str | None = None,
    awaited_until: datetime | None = None,
) -> InboxItem:
    """Call it within `blobs.sending`. A repeat adds nothing, and gives the same item."""
    same = select(InboxPart.key).filter_by(project_id=project_id, key=examined.part_key)
    # The lock keeps the item from being attached or deleted before this transaction ends.
    same = (
        same.join(InboxItem).where(InboxItem.key == examined.item_key).with_for_update(of=InboxItem)
    )
    if is_new := session.scalar(same) is None:
        require_project_room(session, store.settings, project_id, file.size_bytes)
        store.blobs.keep(session, [file])
    new_item = insert(InboxItem).values(
        project_id=project_id,
        key=examined.item_key,
        kind=examined.kind,
        ae_title=ae_title,
        awaited_until=awaited_until,
        identity=examined.identity.model_dump(),
    )
    either = new_item.on_conflict_do_update(
        index_elements=["key", "project_id"], set_={"awaited_until": awaited_until}
    )
    item = session.scalars(either.returning(InboxItem)).one()
    if is_new:
        part = insert(InboxPart).values(
            item_id=item.id,
            key=examined.part_key,
            project_id=project_id,
            sha256=file.sha256,
            size_bytes=file.size_bytes,
        )
        # Of two equal objects that arrive at once, the later replaces the earlier.
        session.execute(
            part.on_conflict_do_update(
                index_elements=["item_id", "key"],
                set_={"sha256": file.sha256, "size_bytes": file.size_bytes},
            )
        )
    return item
