// A QuickFIX C++ initiator, driven as FixClient.java is: a message on each line, as "35=D|11=1|...".
#include <algorithm>
#include <iostream>
#include <mutex>
#include <quickfix/Application.h>
#include <quickfix/MessageStore.h>
#include <quickfix/Session.h>
#include <quickfix/SocketInitiator.h>
#include <sstream>

static std::mutex printing;

static void show(std::string line) {
    std::replace(line.begin(), line.end(), '\001', '|');
    std::lock_guard<std::mutex> alone(printing);
    std::cout << line << std::endl;
}

struct Client : FIX::NullApplication {
    std::string user, password;

    void onLogon(const FIX::SessionID&) override { show("IN 35=logon"); }
    void onLogout(const FIX::SessionID&) override { show("IN 35=logout"); }
    void toAdmin(FIX::Message& message, const FIX::SessionID&) override {
        if (message.getHeader().getField(35) == "A") {
            message.setField(553, user);
            message.setField(554, password);
        }
        show("OUT " + message.toString());
    }
    void fromAdmin(const FIX::Message& message, const FIX::SessionID&) throw() override { show("IN " + message.toString()); }
    void fromApp(const FIX::Message& message, const FIX::SessionID&) throw() override { show("IN " + message.toString()); }
};

int main(int, char** arguments) {
    FIX::SessionSettings settings(arguments[1]);
    FIX::SessionID id = *settings.getSessions().begin();
    Client client;
    client.user = settings.get(id).getString("LogonTag").substr(4);
    client.password = settings.get(id).getString("LogonTag1").substr(4);
    FIX::MemoryStoreFactory store;
    FIX::SocketInitiator initiator(client, store, settings);
    initiator.start();
    for (std::string line, field; std::getline(std::cin, line);) {
        FIX::Message message;
        for (std::istringstream fields(line); std::getline(fields, field, '|');) {
            int tag = std::stoi(field);
            FIX::FieldMap& part = tag == 35 ? message.getHeader() : static_cast<FIX::FieldMap&>(message);
            part.setField(tag, field.substr(field.find('=') + 1));
        }
        FIX::Session::sendToTarget(message, id);
    }
}
