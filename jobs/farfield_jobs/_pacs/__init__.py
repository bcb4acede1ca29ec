"""The jobs that exchange data with a PACS."""
