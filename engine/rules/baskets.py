"""A declared basket that stops qualifying no longer covers, and is alerted (Cboe RG98-144)."""

from margingate.engine.accounts.account import Account
from margingate.engine.accounts.alerts import Alert
from margingate.engine.base.money import cents_down, dollars, percent
from margingate.engine.margin.valuation import Valuation
from margingate.engine.messages.outcomes import Outcome
from margingate.engine.rules.alerts import track


def watch_baskets(valuation: Valuation, account: Account, cause: str, out: Outcome) -> None:
    texts = {each: "" for each in sorted(account.alerts) if each.code == "basket_unqualified"}
    for basket in valuation.baskets:
        text = ""
        if not basket.qualifies(valuation.portfolio):
            held = basket.value(basket.counted(valuation.portfolio))
            whole = basket.value(basket.shares)
            text = (
                f"The {basket.leg.symbol} basket no longer covers: the account holds"
                f" {dollars(cents_down(held))} of its {dollars(cents_down(whole))}, and needs"
                f" {percent(basket.least_share)} with every stock priced (Cboe RG98-144)."
            )
        texts[Alert("basket_unqualified", basket.leg.symbol)] = text
    for alert, text in texts.items():
        track(out, account, alert, text, cause)
