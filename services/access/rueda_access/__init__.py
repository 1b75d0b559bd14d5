"""The doors: FIX and the Primary API, for brokers' programs that do not speak Kafka.

They authenticate, translate, and check an account's balance as a broker would. Every rule of the market is left to the
services behind them.
"""
