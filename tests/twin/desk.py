"""A member's FIX session, which is connected only while it has something to ask, and remembers what it was told."""

from tests.support.fix_clients import Bare

# Those of an ExecutionReport that both venues must give alike: ClOrdID, ExecType, OrdStatus, and the order's figures.
_COMPARED = (11, 150, 39, 1, 55, 38, 44, 32, 31, 14, 151, 880)


class Desk:
    def __init__(self, member):
        self.member = member
        # By ExecID.
        self.heard = {}

    def ask(self, live, request=None):
        """Logs on, hears what it has missed, and gives the answer to a request if there is one."""
        with Bare(live, self.member, "DESK").log_on("108=30|141=Y") as fix:
            fix.expect("35=A")
            messages, answer = fix.until_now(), None
            if request:
                fix.send(request)
                client_id = request.split("|")[1].removeprefix("11=")
                while answer is None:
                    messages.append(message := fix.next())
                    assert message[35] in "89", message.pairs
                    # A status names the order by its latest ClOrdID, whichever was asked for.
                    is_answer = message.get(150) == "I" if request.startswith("35=H") else message[11] == client_id
                    answer = message if is_answer else None
            fix.send("35=5")
            messages += fix.rest()
        for message in messages:
            self._note(message)
        return answer and {tag: answer.get(tag) for tag in (35, 41, 102, 103, 6, 448, 432, *_COMPARED)}

    def _note(self, message):
        if message[35] == "8" and message[150] != "I":
            is_repeat = message[17] in self.heard
            assert not is_repeat or message.get(97) == "Y", f"told twice, and not marked as a repeat: {message.pairs}"
            self.heard.setdefault(message[17], {tag: message.get(tag) for tag in _COMPARED})
