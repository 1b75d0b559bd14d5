"""A browser may read the Primary API's answers only for a page whose origin the venue allows."""

import requests


def test_only_an_allowed_origin_is_named_in_the_answer(venue_with):
    route = f"{venue_with().address.rest}rest/segment/all"

    def allowed(origin):
        return requests.get(route, headers={"Origin": origin}, timeout=60).headers.get("Access-Control-Allow-Origin")

    assert allowed("http://localhost:3000") == "http://localhost:3000"
    assert allowed("https://example.com") is None
