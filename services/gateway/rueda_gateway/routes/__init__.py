"""The services that the gateway feeds besides the matcher."""

from rueda_gateway.routes import guarantees, tenders
from rueda_gateway.routes.base import Route

ROUTES: tuple[Route, ...] = (tenders.ROUTE, guarantees.ROUTE)
