"""Answers from a record's first days on. docs/first-answers.md gives the methods.

Each analysis gives one `Answer` for each specimen that has stood in a module's place, oldest
first. None raises for lack of data: the figures are then empty and `warnings` says why.
"""
