"""The ways of reaching people: a webhook, chat services, and mail."""

from email.utils import getaddresses
from urllib.parse import urlsplit

from labsync.config import AlertsConfig
from labsync.service.channels.chat import Chat
from labsync.service.channels.mail import Mail
from labsync.service.channels.message import Recipient
from labsync.service.channels.webhook import Webhook

_DISCORD = ("discord.com", "discordapp.com")


def configured(config: AlertsConfig) -> list[Recipient]:
    """Raises UsageProblem for an address that no service has."""
    channels: list[Recipient] = []
    if config.webhook:
        parts = urlsplit(config.webhook)
        # Discord refuses the webhook's body, except at its address for Slack's messages.
        is_chat = parts.hostname in _DISCORD and not parts.path.endswith("/slack")
        channels.append(
            Chat(config.webhook, "alerts.webhook")
            if is_chat
            else Webhook(config.webhook, config.webhook_each_station)
        )
    channels += [Chat(url, f"alerts.apprise[{n}]") for n, url in enumerate(config.apprise)]
    if config.email:
        recipients = (each for entry in config.email.to for each in getaddresses([entry]))
        channels += [Mail(config.email, name, address) for name, address in recipients]
    return list({channel.key: channel for channel in channels}.values())
