"""The ways of reaching people: a webhook, chat services, and mail."""

from email.utils import getaddresses
from urllib.parse import urlsplit

from labsync.config import AlertsConfig
from labsync.service.recipients.chat import Chat
from labsync.service.recipients.mail import Mail
from labsync.service.recipients.message import Recipient
from labsync.service.recipients.webhook import Webhook

_DISCORD = ("discord.com", "discordapp.com")


def configured(config: AlertsConfig) -> list[Recipient]:
    """Return the recipients in the settings. An unknown chat address raises UsageProblem."""
    found: list[Recipient] = []
    if config.webhook:
        parts = urlsplit(config.webhook)
        # Discord refuses the webhook's body, except at its address for Slack's messages.
        is_chat = parts.hostname in _DISCORD and not parts.path.endswith("/slack")
        found.append(
            Chat(config.webhook, "alerts.webhook")
            if is_chat
            else Webhook(config.webhook, config.webhook_each_station)
        )
    found += [Chat(url, f"alerts.apprise[{n}]") for n, url in enumerate(config.apprise)]
    if config.email:
        addresses = (each for entry in config.email.to for each in getaddresses([entry]))
        found += [Mail(config.email, name, address) for name, address in addresses]
    return list({each.key: each for each in found}.values())
