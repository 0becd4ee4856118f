"""The examination of a record before a rate is quoted. docs/doubts.md describes each check."""
