"""The web console: one page for members and officers, and the server behind it.

The `sources` follow the venue's topics, each only while some page needs it. A `Viewer` sends an open page what has
changed in them, over the WebSocket of `live`. Commands, searches and replays are the plain requests of `api`.
"""
