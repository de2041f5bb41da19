#include "state/file.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    SUFFIX_SIZE = 8 /* room for ".lock" and ".new" */
};

static bool fail(struct error *error, const char *action, const char *path)
{
    char reason[128];
    return error_set(error, "cannot %s %s: %s", action, path,
                     strerror_r(errno, reason, sizeof reason));
}

/* Opens the folder that holds `path`, making each missing part. */
static bool open_folder(struct state_file *file, struct error *error)
{
    char folder[PATH_MAX];
    snprintf(folder, sizeof folder, "%s", file->path);
    char *last = strrchr(folder, '/');
    for (char *at = strchr(folder + 1, '/'); at; at = strchr(at + 1, '/')) {
        *at = '\0';
        if (access(folder, F_OK) != 0 && mkdir(folder, 0700) != 0 && errno != EEXIST)
            return fail(error, "make the folder", folder);
        *at = '/';
    }
    if (last)
        last[1] = '\0';
    file->folder_fd = open(last ? folder : ".", O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    return file->folder_fd >= 0 || fail(error, "open the folder", folder);
}

static enum state_opening take_lock(struct state_file *file, struct error *error)
{
    char path[PATH_MAX + SUFFIX_SIZE];
    snprintf(path, sizeof path, "%s.lock", file->path);
    file->lock_fd = open(path, O_RDWR | O_CREAT | O_CLOEXEC, 0600);
    if (file->lock_fd >= 0 && flock(file->lock_fd, LOCK_EX | LOCK_NB) == 0)
        return STATE_LOADED;
    if (errno == EWOULDBLOCK) {
        error_set(error, "the state file %s is in use by another unknotd", file->path);
        return STATE_IN_USE;
    }
    fail(error, "lock", path);
    return STATE_UNREACHABLE;
}

static enum state_opening load(const struct state_file *file, struct site_state *state,
                               struct error *error)
{
    int fd = open(file->path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    if (fd < 0 && errno == ENOENT)
        return STATE_MISSING;
    char buffer[STATE_SIZE_MAX];
    ssize_t size = fd < 0 ? -1 : read(fd, buffer, sizeof buffer);
    if (size < 0)
        fail(error, "read the state file", file->path);
    if (fd >= 0)
        close(fd);
    if (size < 0)
        return STATE_UNREACHABLE;
    if (state_decode((struct bytes){buffer, (size_t)size}, file->site, state, error))
        return STATE_LOADED;
    error_wrap(error, "cannot use the state file %s", file->path);
    return STATE_UNUSABLE;
}

enum state_opening state_file_open(struct state_file *file, const char *path, const char *site,
                                   struct site_state *state, struct error *error)
{
    *file = (struct state_file){.folder_fd = -1, .lock_fd = -1};
    *state = (struct site_state){0};
    snprintf(file->site, sizeof file->site, "%s", site);
    /* Through a symbolic link, the lock and the replacement must both go beside the real file. */
    if (!realpath(path, file->path) &&
        snprintf(file->path, sizeof file->path, "%s", path) >= PATH_MAX) {
        error_set(error, "the path of the state file is too long");
        return STATE_UNREACHABLE;
    }
    enum state_opening opening =
        open_folder(file, error) ? take_lock(file, error) : STATE_UNREACHABLE;
    if (opening == STATE_LOADED)
        opening = load(file, state, error);
    if (opening != STATE_LOADED && opening != STATE_MISSING)
        state_file_close(file);
    return opening;
}

static bool write_durably(const char *path, struct bytes bytes, struct error *error)
{
    int fd = open(path, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600);
    if (fd < 0)
        return fail(error, "create", path);
    ssize_t written = 0;
    while (bytes.size > 0 && (written = write(fd, bytes.data, bytes.size)) > 0)
        bytes = (struct bytes){bytes.data + written, bytes.size - (size_t)written};
    bool durable = (bytes.size == 0 && fsync(fd) == 0) || fail(error, "write", path);
    close(fd);
    return durable;
}

bool state_file_save(const struct state_file *file, const struct site_state *state,
                     struct error *error)
{
    char buffer[STATE_SIZE_MAX], temporary[PATH_MAX + SUFFIX_SIZE];
    struct bytes bytes = {buffer, state_encode(buffer, file->site, state)};
    snprintf(temporary, sizeof temporary, "%s.new", file->path);
    if (!write_durably(temporary, bytes, error))
        return false;
    if (rename(temporary, file->path) != 0)
        return fail(error, "replace", file->path);
    return fsync(file->folder_fd) == 0 || fail(error, "sync the folder of", file->path);
}

void state_file_close(struct state_file *file)
{
    if (file->lock_fd >= 0)
        close(file->lock_fd);
    if (file->folder_fd >= 0)
        close(file->folder_fd);
    file->lock_fd = file->folder_fd = -1;
}
