"""The store's file: its schema, opening, writing, damage and backup."""
