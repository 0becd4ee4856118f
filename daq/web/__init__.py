"""The read-only web page of `ivdaq serve`, and the file of `ivdaq report`. See docs/web.md."""
