"""What the words in an unusual name suggest. A hint only chooses among the readings that the rows allow."""

import re

from .. import names

_HINTS = {
    "arrival": r"arriv|creat|submi|(?<!de)queu|receiv|open|request|sent|insert|enter|regist|check ?in|add|offer|order"
    r"|schedul|runnable|eligible|ready|report|raised|trigger|admit|placed",
    "start": r"start|beg[aiu]n|seen|answer|assign|dispatch|pick|process|attempt|lock|\bconnect|\brun|dequeu|accept"
    r"|launch|execut|claim|lease|called|\back",
    "end": r"\bend|finish|complet|solv|\bleft|leave|done|stop|clos|disconnect|depart|exit|termina|succe|discharg"
    r"|fail|cancel|check ?out|hang|deliver|discard",
}
BOOKKEEPING = re.compile(
    r"updat|modif|expir|\bdue|deadline|heartbeat|sync|logged|eras|delet|archiv|estimat|\bnext"
    r"|ingest|observed|receive timestamp"
)
# Before such a time a job cannot start, however many servers are free.
ELIGIBLE = re.compile(r"schedul|runnable|eligible|ready|available|notbefore|visible|^run(at|after)$|^eta$|queued")
WAITING = re.compile(r"wait|queu|pending|\bdelay|\blag\b")
SERVING = re.compile(r"servi|exec|\brun|process|handl|talk|\breal|work|comput|busy")


def words_in(name: str) -> str:
    return " ".join(names.words_of(name))


def roles_hinted(name: str) -> set[str]:
    """By the last word that hints at any, so that "queue_exit_time" is no arrival and "run_end" no start."""
    words = words_in(name)
    places = {role: max((m.end() for m in re.finditer(hint, words)), default=0) for role, hint in _HINTS.items()}
    return {role for role, place in places.items() if place and place == max(places.values())}
