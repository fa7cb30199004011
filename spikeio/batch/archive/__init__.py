"""The migration of a whole folder tree: its plan, the work on one file, the log, the summary and the page."""
