"""The Primary API: REST and WebSocket, as pyRofex calls them."""
