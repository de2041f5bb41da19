#include "connection.h"

#include "call.h"
#include "notice.h"
#include "options.h"

#include <errno.h>
#include <openssl/ssl.h>
#include <stdlib.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <unistd.h>

#define CLOSE_PATIENCE_MAX_US SECOND_US

void connection_retain(unknot_connection *connection)
{
    connection->references++;
}

void connection_release(unknot_connection *connection)
{
    if (--connection->references > 0)
        return;
    outcome_clear(&connection->outcome);
    pthread_cond_destroy(&connection->changed);
    pthread_mutex_destroy(&connection->mutex);
    free(connection);
}

int connection_start_thread(unknot_connection *connection, const char *name, void *(*run)(void *),
                            void *argument)
{
    connection_retain(connection);
    int failure = system_start_thread(name, run, argument);
    if (failure)
        connection->references--;
    return failure;
}

void connection_update_wake(unknot_connection *connection)
{
    if (connection->wake_fd < 0 || connection->processing)
        return;
    bool wanted = connection->unsent || !list_empty(&connection->completed);
    eventfd_t count;
    if (wanted && !connection->woken)
        eventfd_write(connection->wake_fd, 1);
    else if (!wanted && connection->woken)
        eventfd_read(connection->wake_fd, &count);
    connection->woken = wanted;
}

static bool fail(unknot_connection *connection, unknot_status status, const char *why)
{
    connection->status = status;
    outcome_set(&connection->outcome, why);
    return false;
}

static void notice_start(unknot_connection *connection)
{
    enum channel_state state = channel_state(connection->channel);
    if (state == CHANNEL_STARTING)
        return;
    if (state == CHANNEL_FAILED) {
        const char *why;
        enum status status = channel_failure(connection->channel, &why);
        fail(connection, (unknot_status)status, why);
    }
    connection->starting = false;
    pthread_cond_broadcast(&connection->changed);
}

void connection_settle(unknot_connection *connection)
{
    transports_advance(connection);
    connection->unsent = false;
    transports_update_events(connection);
    int64_t deadline_us =
        earlier(channel_deadline_us(connection->channel), dials_deadline_us(connection));
    if (deadline_us < connection->scheduled_us) {
        connection->scheduled_us = deadline_us;
        renewer_schedule(&connection->duty, deadline_us);
    }
    if (connection->starting)
        notice_start(connection);
    notices_start_telling(connection);
    connection_update_wake(connection);
}

static unknot_connection *connection_of(struct duty *duty)
{
    return CONTAINER_OF(duty, unknot_connection, duty);
}

static void tick(unknot_connection *connection)
{
    /* Or the channel would take replies that nobody has read for silence. */
    LIST_EACH(struct transport, transport, &connection->transports, in_list) {
        transport_read(transport);
        transport->is_idle = true;
    }
    transports_advance(connection);
    connection->scheduled_us = NEVER;
    channel_tick(connection->channel, system_now_us());
    connection_settle(connection);
}

static void serve(struct duty *duty, uint32_t events)
{
    (void)events;
    unknot_connection *connection = connection_of(duty);
    connection_lock(connection);
    if (!connection->closed)
        tick(connection);
    connection_unlock(connection);
}

static void release_duty(struct duty *duty)
{
    connection_release(connection_of(duty));
}

static void close_descriptors(unknot_connection *connection)
{
    if (connection->poll_fd >= 0)
        close(connection->poll_fd);
    if (connection->wake_fd >= 0)
        close(connection->wake_fd);
}

static void forked(struct duty *duty)
{
    connection_of(duty)->inherited = true;
    close_descriptors(connection_of(duty));
}

static bool open_descriptors(unknot_connection *connection, struct error *error)
{
    struct epoll_event event = {.events = EPOLLIN};
    connection->poll_fd = epoll_create1(EPOLL_CLOEXEC);
    connection->wake_fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    if (connection->poll_fd >= 0 && connection->wake_fd >= 0 &&
        epoll_ctl(connection->poll_fd, EPOLL_CTL_ADD, connection->wake_fd, &event) == 0)
        return true;
    return error_set(error, "cannot make a descriptor to poll: %s", strerror(errno));
}

#if OPENSSL_VERSION_MAJOR < 4
/* OpenSSL frees itself at exit, under the renewer's feet. Only its first user can forbid that. */
static void prepare_openssl(void)
{
    OPENSSL_init_ssl(OPENSSL_INIT_NO_ATEXIT, NULL);
    OPENSSL_atexit(renewer_halt);
}
#else
static atomic_bool has_used_openssl;

static void prepare_openssl(void)
{
    has_used_openssl = true;
}

/* OpenSSL frees itself, if the program asks, in its destructor, which comes after its users'. */
__attribute__((destructor)) static void halt_before_openssl(void)
{
    if (has_used_openssl)
        renewer_halt();
}
#endif

static bool load_certificates(unknot_connection *connection, const char *folder,
                              struct error *error)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, prepare_openssl);
    connection->tls = tls_open(folder, ROLE_CLIENT, NULL, error);
    return connection->tls != NULL;
}

static bool start_channel(unknot_connection *connection, const struct address_list *addresses,
                          const unknot_options *options)
{
    struct channel_config config = {
        .addresses = addresses->items,
        .address_count = addresses->count,
        .connect_timeout_us = options_connect_timeout_us(options),
        .client = options_identity(options),
        .keep = options->keep,
        .routes = !options->stays,
    };
    struct channel_driver driver = {
        .context = connection,
        .connect = dial_start,
        .disconnect = transports_disconnect,
        .send = transport_send,
        .complete = call_on_complete,
        .lost = notice_on_lost,
        .wanted = notice_on_wanted,
    };
    if (getentropy(&config.seed, sizeof config.seed) != 0)
        return fail(connection, UNKNOT_UNAVAILABLE, "the system gives no random numbers");
    connection_lock(connection);
    connection->channel = channel_create(&config, &driver, system_now_us());
    connection->starting = connection->channel != NULL;
    if (connection->channel)
        connection_settle(connection);
    connection_unlock(connection);
    return connection->channel || fail(connection, UNKNOT_LIMIT, OUT_OF_MEMORY);
}

static bool start(unknot_connection *connection, const char *servers, const unknot_options *options,
                  bool pollable, struct arena *arena)
{
    struct error error;
    struct address_list addresses;
    const char *tls_folder = options_tls_folder(options);
    if (!address_split(options_servers(servers), arena, &addresses, &error) ||
        (tls_folder && !load_certificates(connection, tls_folder, &error)))
        return fail(connection, UNKNOT_INVALID, error.text);
    if ((pollable && !open_descriptors(connection, &error)) ||
        !renewer_add(&connection->duty, &error))
        return fail(connection, UNKNOT_LIMIT, error.text);
    connection->has_duty = true;
    connection_retain(connection);
    return start_channel(connection, &addresses, options);
}

unknot_connection *connection_create(const char *servers, const unknot_options *options,
                                     bool pollable)
{
    static const unknot_options defaults;
    options = options ? options : &defaults;
    unknot_connection *connection = malloc(sizeof *connection);
    if (!connection)
        return NULL;
    *connection = (unknot_connection){
        .mutex = PTHREAD_MUTEX_INITIALIZER,
        .changed = PTHREAD_COND_INITIALIZER,
        .references = 1,
        .hello = hello_for(ROLE_CLIENT),
        .duty = {.serve = serve, .release = release_duty, .forked = forked},
        .scheduled_us = NEVER,
        .poll_fd = -1,
        .wake_fd = -1,
        .on_loss = options->on_loss,
        .loss_context = options->loss_context,
        .on_wanted = options->on_wanted,
        .wanted_context = options->wanted_context,
    };
    list_init(&connection->sessions);
    list_init(&connection->transports);
    list_init(&connection->dials);
    list_init(&connection->completed);
    list_init(&connection->spare_calls);
    list_init(&connection->untold);
    struct arena arena = {0};
    start(connection, servers, options, pollable, &arena);
    arena_free(&arena);
    return connection;
}

unknot_status connection_await(unknot_connection *connection)
{
    connection_lock(connection);
    while (connection->starting)
        pthread_cond_wait(&connection->changed, &connection->mutex);
    connection_unlock(connection);
    return connection->status;
}

int64_t connection_patience_us(const unknot_connection *connection)
{
    return earlier(channel_lease_us(connection->channel) / 2, CLOSE_PATIENCE_MAX_US);
}

void connection_destroy(unknot_connection *connection, bool linger)
{
    connection_lock(connection);
    connection->closed = true;
    calls_free_spares(connection);
    int64_t patience_us = linger && connection->channel ? connection_patience_us(connection) : 0;
    if (connection->channel)
        channel_destroy(connection->channel);
    connection->channel = NULL;
    if (connection->has_duty)
        renewer_remove(&connection->duty);
    connection_unlock(connection);
    transports_finish(connection, patience_us);
    if (connection->tls)
        tls_close(connection->tls);
    arena_free(&connection->scratch);
    close_descriptors(connection);
    connection_release(connection);
}
