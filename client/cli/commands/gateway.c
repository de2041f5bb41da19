#include "gateway/server.h"
#include "locking.h"

static bool read_config(struct server_config *config, struct error *error)
{
    const struct call *call = config->call;
    const struct https_files *https = &config->https;
    config->https = (struct https_files){flag_text(call, "tls-cert"), flag_text(call, "tls-key"),
                                         flag_text(call, "tls-ca")};
    config->connections_max = (size_t)flag_number(call, "max-connections");
    config->transactions_max = (size_t)flag_number(call, "max-transactions");
    if (!address_parse(bytes_of(flag_text(call, "listen")), &config->address, error))
        return error_wrap(error, "--listen");
    if (!https->certificate != !https->key || !https->key != !https->authority)
        return error_set(error, "TLS takes all of --tls-cert, --tls-key and --tls-ca");
    return https->certificate || address_is_loopback(&config->address) ||
           error_set(error, "without TLS, --listen must be on loopback or a Unix socket: whoever "
                            "can reach the gateway can take any lock");
}

static int run_gateway(const struct call *call)
{
    struct server_config config = {.call = call};
    struct error error;
    if (!read_config(&config, &error))
        return fail_usage(call, "%s", error.text);
    unknot_options *options = locking_options(call, "gateway");
    if (!options)
        return EX_USAGE;
    unknot_options_set_keep(options, true);
    unknot_status opened = unknot_connection_open(call_servers(call), options, &config.connection);
    unknot_options_free(options);
    int status =
        opened == UNKNOT_OK
            ? server_run(&config)
            : locking_fail_connect(call, opened, unknot_connection_error(config.connection));
    unknot_connection_close(config.connection);
    return status;
}

static const struct flag flags[] = {
    {.name = "listen",
     .kind = FLAG_TEXT,
     .value = "ADDRESS",
     .fallback = "127.0.0.1:7468",
     .help = "HOST:PORT or unix:PATH"},
    {.name = "tls-cert", .kind = FLAG_TEXT, .value = "FILE", .help = "The gateway's certificate"},
    {.name = "tls-key", .kind = FLAG_TEXT, .value = "FILE", .help = "Its private key"},
    {.name = "tls-ca",
     .kind = FLAG_TEXT,
     .value = "FILE",
     .help = "The authority whose certificates callers must show"},
    {.name = "max-connections",
     .kind = FLAG_NUMBER,
     .value = "N",
     .min = 2,
     .max = 1000000,
     .fallback = "12000",
     .help = "Callers' connections at a time"},
    {.name = "max-transactions",
     .kind = FLAG_NUMBER,
     .value = "N",
     .min = 1,
     .max = 10000000,
     .fallback = "50000",
     .help = "Open transactions at a time"},
    NAME_FLAG,
    {0},
};

const struct command command_gateway = {
    .name = "gateway",
    .summary = "Serve locks over HTTP and JSON",
    .flags = flags,
    .details = "Every route takes JSON by POST:\n"
               "  /v1/transactions          begins one, and gives its id\n"
               "  /v1/transactions/ID/VERB  lock, renew, unlock, downgrade, declare, wanted,\n"
               "                            commit or rollback\n"
               "  /v1/holders               reads or follows a key's holders\n"
               "\n"
               "Locks are safe for an answer's valid_ms, counted from when its request was sent.\n"
               "Renew before then. Without TLS it listens only on loopback or a Unix socket.\n"
               "HUP reloads the certificates.\n"
               "\n"
               "Example:\n"
               "  unknot gateway --listen 127.0.0.1:7468 &\n"
               "  curl -X POST 127.0.0.1:7468/v1/transactions\n"
               "  curl --json '{\"keys\": [\"a\"]}' 127.0.0.1:7468/v1/transactions/ID/lock",
    .run = run_gateway,
};
