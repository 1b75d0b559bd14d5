"""The ledger: what each account has, by asset and date, and what its live orders could still take.

A fill's product says what it posts. `totals.py` adds postings up, `reserves.py` keeps the running total of live orders,
and `ledger.py` joins both for one member's accounts and says whether an order is covered. `holdings.py` and
`obligations.py` are further views of the same postings, for a broker's positions and for clearing.
"""
