"""The topics' names, without their prefix, and the events that each carries."""

ORDERS = "orders"
BOOKS = "books"
CONTROL = "control"
PRICES = "prices"
DECISIONS = "decisions"
ALERTS = "alerts"
DEAD_LETTERS = "dead-letters"

JOURNAL = "journal"
FORWARDED = "forwarded"
PEERS = "peers"
NOTES = "notes"
REJECTIONS = "rejections"

_EVENTS_ON = {
    ORDERS: "order cancel fill exercise quote query",
    BOOKS: "cash position escrow basket assign bust do_not_exercise locate withdraw",
    CONTROL: "account product halt scenarios settle close clock house_rates split rename "
    "reference_data",
    PRICES: "price",
}
TOPIC_OF = {event: topic for topic, events in _EVENTS_ON.items() for event in events.split()}
