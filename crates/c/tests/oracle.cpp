// Plays seeded sequences of calls to this library and to Android's libutils, and compares all that
// each call gives back. The argument is the number of seeds.
#include <android/looper.h>
#include <sys/socket.h>
#include <unistd.h>
#include <utils/Looper.h>

#include <algorithm>
#include <random>
#include <string>
#include <thread>
#include <vector>

#include "check.h"

struct Ours {
    ALooper *looper = ALooper_prepare(ALOOPER_PREPARE_ALLOW_NON_CALLBACKS);
    int add(int fd, int ident, int events, ALooper_callbackFunc f, void *data) {
        return ALooper_addFd(looper, fd, ident, events, f, data);
    }
    int remove(int fd) { return ALooper_removeFd(looper, fd); }
    void wake() { ALooper_wake(looper); }
    int once(int *fd, int *events, void **data) { return ALooper_pollOnce(0, fd, events, data); }
    int all(int *fd, int *events, void **data) { return ALooper_pollAll(0, fd, events, data); }
};

struct Androids {
    android::sp<android::Looper> looper = new android::Looper(true);
    int add(int fd, int ident, int events, ALooper_callbackFunc f, void *data) {
        return looper->addFd(fd, ident, events, f, data);
    }
    int remove(int fd) { return looper->removeFd(fd); }
    void wake() { looper->wake(); }
    int once(int *fd, int *events, void **data) { return looper->pollOnce(0, fd, events, data); }
    int all(int *fd, int *events, void **data) { return looper->pollAll(0, fd, events, data); }
};

// Socket i is at FIRST + i and its peer at FIRST + SOCKETS + i, so that both sides see the same numbers.
enum { FIRST = 200, SOCKETS = 24, STEPS = 300 };

template <class Looper>
struct Player {
    static inline Player *current;
    Looper looper;
    std::mt19937 random;
    // Android rebuilds its set as soon as it learns of a closed fd, which shuffles the order of
    // events and makes a poll say WAKE. So with closes, only what each round delivers is compared.
    bool closes;
    std::vector<std::string> log;

    Player(unsigned seed) : random(seed), closes(seed % 2) {
        current = this;
        for (int i = 0; i < SOCKETS; i++) open(FIRST + i);
    }

    static void open(int fd) {
        int pair[2];
        CHECK(socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, pair) == 0);
        CHECK(dup2(pair[0], fd) == fd && dup2(pair[1], fd + SOCKETS) >= 0 && !close(pair[0]) && !close(pair[1]));
    }

    void note(std::string line, std::initializer_list<long> values) {
        for (long value : values) line += " " + std::to_string(value);
        log.push_back(line);
    }

    static int callback(int fd, int events, void *data) {
        current->note("callback", {fd, events, (long)data});
        if (current->closes) return 0;
        if (current->random() % 3 == 0) current->change(current->random() % 2 ? fd : current->pick());
        return current->random() % 3 == 0;
    }

    int pick() { return FIRST + random() % SOCKETS; }

    void add(int fd) {
        int ident = random() % 9 - 1, events = random() % 4;
        auto f = random() % 2 ? callback : nullptr;
        note("add", {fd, looper.add(fd, ident, events, f, (void *)(random() % 1000))});
    }

    void change(int fd) {
        char bytes[64] = {};
        switch (random() % 12) {
            case 0 ... 4: return add(fd);
            case 5: return note("remove", {fd, looper.remove(fd)});
            case 6 ... 7: return note("send", {fd, send(fd + SOCKETS, bytes, 1, MSG_NOSIGNAL)});
            case 8: return note("read", {fd, read(fd, bytes, sizeof bytes)});
            case 9: return note("shutdown", {fd, shutdown(fd + SOCKETS, random() % 3)});
            case 10: return looper.wake();
            default:
                if (!closes) return;
                open(fd);
                return random() % 2 ? note("remove", {fd, looper.remove(fd)})
                                    : note("replace", {fd, looper.add(fd, 0, 1, callback, nullptr)});
        }
    }

    void poll() {
        int fd = -1, events = -1;
        void *data = this;
        int result = random() % 4 ? looper.once(&fd, &events, &data) : looper.all(&fd, &events, &data);
        note("poll", {result, fd, events, (long)data});
    }

    void deliver_all() {
        size_t first = log.size();
        int fd, events;
        void *data;
        for (int result; (result = looper.once(&fd, &events, &data)) != ALOOPER_POLL_TIMEOUT;) {
            CHECK(result != ALOOPER_POLL_ERROR);
            if (result >= 0) note("ident", {result, fd, events, (long)data, looper.remove(fd)});
        }
        std::sort(log.begin() + first, log.end());
    }

    static std::vector<std::string> play(unsigned seed) {
        std::vector<std::string> log;
        std::thread([&] {
            Player player(seed);
            for (int step = 0; step < STEPS; step++) {
                if (player.random() % 4) player.change(player.pick());
                else if (player.closes) player.deliver_all();
                else player.poll();
            }
            log = player.log;
        }).join();
        return log;
    }
};

int main(int argc, char **argv) {
    CHECK(argc == 2);
    size_t compared = 0;
    for (int seed = 0; seed < atoi(argv[1]); seed++) {
        auto ours = Player<Ours>::play(seed), theirs = Player<Androids>::play(seed);
        auto [our, their] = std::mismatch(ours.begin(), ours.end(), theirs.begin(), theirs.end());
        if (our != ours.end() || their != theirs.end()) {
            printf("seed %d, result %td: ours is \"%s\", and Android's \"%s\"\n", seed, our - ours.begin(),
                   our == ours.end() ? "" : our->c_str(), their == theirs.end() ? "" : their->c_str());
            return 1;
        }
        compared += ours.size();
    }
    printf("%zu results are the same as Android's\n", compared);
    return 0;
}
