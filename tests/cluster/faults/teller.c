/*
 * teller STORE ACCOUNTS SEED [brisk] makes fenced transfers until its stdin ends, and writes its
 * history to stdout. history.py gives the format, and store.py what the store understands.
 */
#include "base/hash.h"

#include <err.h>
#include <inttypes.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <time.h>
#include <unistd.h>
#include <unknot.h>

struct teller {
    unknot_session *session;
    FILE *store;
    uint64_t accounts, random;
    bool is_brisk; /* it never keeps its locks for long */
};

struct account {
    char key[32];
    uint64_t token;
    long balance;
};

static int64_t now_us(void)
{
    struct timespec now;
    clock_gettime(CLOCK_BOOTTIME, &now);
    return now.tv_sec * SECOND_US + now.tv_nsec / 1000;
}

static bool is_told_to_stop(void)
{
    return poll(&(struct pollfd){.fd = STDIN_FILENO, .events = POLLIN}, 1, 0) != 0;
}

/* The clock is read first, so the recorded promise is never longer than the real one. */
static bool record_promise(struct teller *teller)
{
    int64_t at_us = now_us(), left_ms = unknot_lease_left_ms(teller->session);
    if (left_ms <= 0 || unknot_check(teller->session) != UNKNOT_OK)
        return false;
    printf("valid %" PRId64 " %" PRId64 "\n", at_us, at_us + (left_ms - 1) * MILLISECOND_US);
    return true;
}

static unknot_status take(struct teller *teller, struct account *account, unknot_mode mode)
{
    int64_t timeout_ms =
        random_below(&teller->random, 8) ? unknot_lease_ms(teller->session) / 2 : 0;
    printf("ask %" PRId64 "\n", now_us());
    unknot_status status =
        unknot_lock(teller->session, account->key, mode, timeout_ms, &account->token);
    if (status != UNKNOT_OK)
        return status;
    printf("grant %" PRId64 " %s %s %" PRIu64 "\n", now_us(), account->key,
           mode == UNKNOT_SHARED ? "shared" : "exclusive", account->token);
    return record_promise(teller) ? UNKNOT_OK : UNKNOT_LOST;
}

static bool ask_store(struct teller *teller, long *answer)
{
    char line[64], *end;
    if (!fgets(line, sizeof line, teller->store))
        errx(1, "the store has gone");
    *answer = strtol(line, &end, 10);
    return end != line;
}

static bool read_balance(struct teller *teller, struct account *account)
{
    dprintf(fileno(teller->store), "read %s %" PRIu64 "\n", account->key, account->token);
    return ask_store(teller, &account->balance);
}

/* Mostly brief, but now and then for longer than a lease, so that faults find holders. */
static void dawdle(struct teller *teller)
{
    enum {
        STEP_MS = 10
    };
    uint64_t lease_ms = (uint64_t)unknot_lease_ms(teller->session);
    bool is_brief = teller->is_brisk || random_below(&teller->random, 40);
    uint64_t ms = is_brief ? STEP_MS : random_below(&teller->random, 2 * lease_ms);
    for (uint64_t i = 0; i < ms / STEP_MS && !is_told_to_stop() && record_promise(teller); i++)
        usleep(STEP_MS * MILLISECOND_US);
}

static unknot_status transfer(struct teller *teller, struct account *from, struct account *to)
{
    unknot_status status = UNKNOT_OK;
    if (random_below(&teller->random, 4) == 0)
        status = take(teller, from, UNKNOT_SHARED);
    if (status != UNKNOT_OK || (status = take(teller, from, UNKNOT_EXCLUSIVE)) != UNKNOT_OK ||
        (status = take(teller, to, UNKNOT_EXCLUSIVE)) != UNKNOT_OK)
        return status;
    if (!read_balance(teller, from) || !read_balance(teller, to))
        return UNKNOT_LOST;
    dawdle(teller);
    /* Written even if the locks are known to be lost: only the tokens protect the total. */
    long written;
    dprintf(fileno(teller->store), "write %s %" PRIu64 " %ld %s %" PRIu64 " %ld\n", from->key,
            from->token, from->balance - 1, to->key, to->token, to->balance + 1);
    return ask_store(teller, &written) ? unknot_check(teller->session) : UNKNOT_LOST;
}

static void work(struct teller *teller)
{
    struct account from = {0}, to = {0};
    uint64_t first = random_below(&teller->random, teller->accounts);
    uint64_t second = (first + 1 + random_below(&teller->random, teller->accounts - 1));
    snprintf(from.key, sizeof from.key, "acct/%" PRIu64, first);
    snprintf(to.key, sizeof to.key, "acct/%" PRIu64, second % teller->accounts);
    unknot_status status = transfer(teller, &from, &to);
    printf("end %" PRId64 " %s\n", now_us(), unknot_status_name(status));
    if (status == UNKNOT_OK)
        unknot_commit(teller->session);
    else
        unknot_rollback(teller->session);
}

int main(int argc, char **argv)
{
    if (argc != 4 && argc != 5)
        errx(64, "usage: teller STORE ACCOUNTS SEED [brisk]");
    struct teller teller = {.accounts = strtoull(argv[2], NULL, 10),
                            .random = strtoull(argv[3], NULL, 10),
                            .is_brisk = argc == 5};
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    snprintf(address.sun_path, sizeof address.sun_path, "%s", argv[1]);
    int fd = socket(AF_UNIX, SOCK_STREAM, 0);
    if (teller.accounts < 2 || connect(fd, (struct sockaddr *)&address, sizeof address) != 0)
        err(1, "%s", argv[1]);
    teller.store = fdopen(fd, "r");
    setlinebuf(stdout);

    while (unknot_connect(NULL, NULL, &teller.session) != UNKNOT_OK && !is_told_to_stop()) {
        unknot_close(teller.session);
        usleep(50 * MILLISECOND_US);
    }
    while (!is_told_to_stop())
        work(&teller);
    unknot_close(teller.session);
    fclose(teller.store);
    return 0;
}
