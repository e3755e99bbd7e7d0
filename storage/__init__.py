"""The campaign folder: Parquet tables, the lock, DuckDB views and the format version."""
