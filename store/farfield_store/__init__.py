"""Settings, tables, job states, blobs and the queue's handle."""
