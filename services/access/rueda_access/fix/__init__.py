"""The FIX door: FIXT.1.1 sessions that carry FIX 5.0 SP2.

From the socket up, the layers are `server`, `connection`, `session` and `application`, which gives each message to a
handler in `entry`, `market_data`, `securities` or `trades`.
"""
